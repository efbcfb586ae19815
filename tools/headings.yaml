# The words that head each column of paper/results on the site. A section named after a file overrides `all`.
values: {free: analytic, nan: "", "True": "yes", "False": "no", ktng_cosmos_benchmark: κTNG, massivenus_kappa: MassiveNuS, lenstools_tomography: LensTools}
all:
  sky: Sky
  method: Method
  source: Scored with
  bandlimit: Band-limit L
  grid: Grid
  seed: Seed
  n_gal: Galaxies per arcmin²
  depth: Depth
  estimator: Estimator
  snr_db: SNR (dB)
  rmse: Rms error of κ
  r: Correlation r
  pearson_r: Correlation r
  over_oracle: Error over the oracle Wiener filter's
  lognormal_db: Lognormal (dB)
  oracle_db: Oracle Wiener (dB)
  gain_db: Gain (dB)
  worst_gain_db: Gain in the worst seed (dB)
  peak_height: Share of peak height kept
  oracle_peak_height: The same, oracle Wiener
  covered_68: Truth in 68% interval (%)
  covered_95: Truth in 95% interval (%)
  iterations: Iterations
  converged: Converged
  seconds: Time (s)
  units: Time (units)
  peak_gb: Peak memory (GB)
  one_thread_percent: Time on one thread (%)
  gain_on_64_cores: Most gain from 64 cores (×)
  ra_deg: RA (°)
  dec_deg: Dec (°)
accuracy.csv:
  default_db: Sparse MAP (dB)
  wiener_oracle_db: Oracle Wiener (dB)
  sks_oracle_db: Oracle-smoothed SKS (dB)
  skewed_db: Skewed (dB)
  default_peak_height: Share of peak height kept, sparse
  wiener_peak_height: The same, Wiener
benchmark_coverage.csv:
  errors: Errors
  pixels: Pixels
  mean_error: Truth less estimate (σ)
benchmark_clusters.csv:
  mass: Halo mass (M☉)
  estimate: Estimate from
  bias: Bias (%)
  bias_error: Its uncertainty (%)
  error: Stated error (%)
benchmark_curvature.csv:
  width_deg: Width of the field (°)
  difference_percent: Difference (% of the rms)
benchmark_false_peaks.csv:
  catalogue: Catalogue
  rotations: Random rotations
  taken_as_skewed: Rotations taken as skewed
  false_peaks: Peaks above 3σ in them all
  highest_rotated: Highest κ, rotated
  highest_real: Highest κ, unrotated
tomography_field.csv:
  bin_1: Nearest bin
  bin_2: Second
  bin_3: Third
  bin_4: Furthest
  mean: Mean
  worst: Worst bin and seed
tomography_survey.csv:
  redshift: Source redshift
  alone_db: Wiener alone (dB)
  joint_db: Wiener together (dB)
  oracle_db: Joint oracle (dB)
  lognormal_db: Lognormal together (dB)
  unrelated_change_db: Change if bins share nothing (dB)
cosmos_stack.csv:
  positions: Groups
  rotations: Random rotations
  stack: Mean κ on the groups
  rotated_std: Scatter when rotated
  rotated_max: Highest when rotated
coverage.csv:
  observed_68: Observed pixels, 68% (%)
  observed_95: Observed pixels, 95% (%)
  masked_68: Masked pixels, 68% (%)
  masked_95: Masked pixels, 95% (%)
  peaks_68: True peaks, 68% (%)
  peaks_95: True peaks, 95% (%)
conservatism.csv:
  quantity: Quantity
  paper: By the paper's bound
  sampled: By sampling
  ratio: Ratio
null_test.csv:
  skies: Skies
  count: Number
  mean_p: Mean p
  ks_p: Uniformity of p (K-S p-value)
  false_alarms: Share with p ≤ 0.05
  flips_found: The same, one component flipped
simulation_table.csv:
  paper_snr_db: Published SNR (dB)
  paper_r: Published r
smoothing_rejection.csv:
  posterior: Posterior
  N: N counted as
  fwhm_arcmin: Smoothing (′)
  objective: Objective
  threshold: Threshold
  ratio: Ratio
  verdict: Verdict
  paper_ratio: Published ratio
local_tests.csv:
  surrogate: Change to the map
  objective_rise: Rise of the objective
  N_unknowns: Verdict, N as unknowns
  N_observed: Verdict, N as observed pixels
performance_hardware.csv:
  processor: Processor
  threads: Threads
  python: Python
  ducc0: ducc0
  numpy: NumPy
  pyssht: pyssht
  pys2let: pys2let
performance_reconstruction.csv:
  sky_percent: Sky observed (%)
  snr_change_db: SNR less a long run's (dB)
performance_command.csv:
  help_seconds: Time of `--help` (s)
performance_errors.csv:
  samples: Samples
  map_seconds: The map first (s)
  effective_samples: Effective samples
  gradients: Gradients
  transforms_percent: All transforms (%)
  shear_transforms_percent: The shear's, with its mask (%)
  weights_percent: Choosing the weights (%)
  recording_percent: Recording samples (%)
performance_plane.csv:
  pixels: Pixels a side
  units: Time (FFTs)
  like_ratio: With `like=`, over this time
performance_error_maps.csv: {precision_percent: Precision (%)}
performance_growth.csv: {command: Command, seconds_tenfold: "Ten times the size: time (s)", peak_gb_tenfold: Peak memory (GB)}
performance_bins.csv:
  alone_s: Four alone (s)
  together_s: Together (s)
  ratio: Ratio
performance_iteration.csv:
  over_bare_transforms: Time over its bare transforms
  times_faster_than_pyssht: Times faster than pyssht and pys2let
performance_reading.csv:
  rows: Rows
  nside: Nside
  million_rows_per_s: Million rows a second
  beyond_maps_gb: Memory beyond the maps (GB)
performance_other.csv:
  measure: Measure
  value: Value
statistics_coverage.csv: {prior: Spectrum and skewness, fields: Fields, statistics_68: "Statistics: 68%", statistics_95: "95%", worst_miss: Worst miss (σ), variance_ratio: Variance over truth, all_68: "Pixels: 68%", all_95: "95%", voids_68: "Voids: 68%", voids_95: "95%", peaks_68: "Peaks: 68%", peaks_95: "95%"}
statistics_spectra.csv: {mocks: Mocks, ee_over_truth: EE over truth, bb_over_truth: BB over true EE, ratio_error: "±", ee_error_over_scatter: EE error over scatter, bb_error_over_scatter: BB error over scatter}
clusters_masses.csv: {errors: Fitted with, mocks: Mocks, bias_percent: Bias (%), bias_error_percent: "±", scatter_percent: Scatter (%), quoted_percent: Quoted error (%)}
clusters_search.csv: {mocks: Mocks, found_percent: Found (%), noise_deg2: Noise searched (deg²), false_per_deg2: False per deg², expected_per_deg2: Stated per deg²}
clusters_maps.csv: {mass: Mass (M☉), mocks: Mocks, error_ratio: Error over plain, near_error_ratio: Within 5′, disc_bias_plain: "Disc bias, plain (%)", disc_bias_haloes: With haloes (%)}
clusters_observed.csv: {cluster: Cluster, quantity: Quantity, ours: Ours, concentration: Concentration, significance: σ, published: Published}
tracers_mocks.csv: {mocks: Mocks, error_ratio: Error over plain, plain_68: "Plain: 68%", plain_95: "95%", traced_68: "With tracers: 68%", traced_95: "95%"}
tracers_cosmos.csv: {tracers: Tracers, score: Score, score_error: "±", over_lognormal: Over lognormal alone}
combined_coverage.csv: {redshift: Source redshift, pixels: Pixels}
smooth_truth.csv: {paper_snr_db: Published SNR (dB), paper_r: Published r}
