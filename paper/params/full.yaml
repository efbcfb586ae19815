# The paper's resolution. A section named after a notebook applies to that notebook alone.
bandlimit: 2048
seed: 0
benchmark:
  bandlimit: 512
  field_seeds: 16
calibration:
  bandlimit: 256
  fields: 24
  void_fields: 12
  combined_fields: 16
  spectra: 100
clusters:
  masses: 160
  searches: 50
  maps: 30
  discs: 20
  mocks: 60
  weak_mocks: 200
  stacks: 3
  stacked: 32
tracers:
  bandlimit: 256
  mocks: 8
  splits: 10
contaminants:
  bandlimit: 256
  skies: 2
  samples: 120
  mocks: 50
  clusters: 60
  timed_bandlimit: 1024
depth:
  bandlimit: 256
  mocks: 20
  sampled: 4
  samples: 160
  fields: 3
  field_pixels: 384
  field_seeds: 16
omissions:
  bandlimit: 256
  fine_bandlimit: 1024
  skies: 2
  clusters: 20
spectra:
  bandlimit: 256
  mocks: 80
cosmology:
  bandlimit: 256
  windows: 8
  mocks: 12
releases:
  repeats: 3
gallery:
  bandlimit: 256
performance:
  catalogue_rows: [5000000, 50000000]
  galaxies: 50000
  small_bandlimit: 256
  field_arcmin: 30
  samples: 600
  mocks: 200
  largest_bandlimit: 4096
