# A few minutes in all. The mock sky is magnified 16 times, to keep the paper's ratio of signal to noise.
bandlimit: 128
seed: 0
