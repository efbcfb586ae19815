# The words that head each column of paper/results in the guide and the studies. A section named after a file overrides `all`.
values:
  free: analytic
  nan: ""
  "True": "yes"
  "False": "no"
  file: N-body
  file, n = 5: N-body, n = 5
  ktng_cosmos_benchmark: κTNG
  massivenus_kappa: MassiveNuS
  lenstools_tomography: LensTools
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
clusters_cores.csv:
  mass: Halo mass (M☉)
  mocks: Mocks
  contrast_ratio: Contrast over the true one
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
speed_jobs.csv: {job: Job, ratio: Time in units, unit: The unit}
speed_batch.csv:
  mocks: Mocks
  workers: Workers
  core_seconds: Each mock (core-seconds)
  map_seconds: Of that, its map
  overhead_percent: Lost to overhead (%)
performance_command.csv:
  help_seconds: Time of `--help` (s)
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
statistics_coverage.csv: {prior: Spectrum and skewness, fields: Fields, statistics_68: "Statistics: 68%", statistics_95: "95%", worst_miss: Worst miss (σ), worst_lean: Worst mean miss (σ), variance_ratio: Variance over truth, third_moment_ratio: Third moment over truth, all_68: "Pixels: 68%", all_95: "95%", voids_68: "Voids: 68%", voids_95: "95%", peaks_68: "Peaks: 68%", peaks_95: "95%"}
statistics_voids.csv: {fields: Fields, centre_lean: Mean miss at the centre (σ), outer_lean: Mean miss at 16′ (σ)}
statistics_spectra.csv: {mocks: Mocks, ee_over_truth: EE over truth, bb_over_truth: BB over true EE, ratio_error: "±", ee_error_over_scatter: EE error over scatter, bb_error_over_scatter: BB error over scatter}
clusters_masses.csv: {errors: Fitted with, mocks: Mocks, bias_percent: Bias (%), bias_error_percent: "±", scatter_percent: Scatter (%), quoted_percent: Quoted error (%)}
clusters_search.csv: {mocks: Mocks, found_percent: Found (%), noise_deg2: Noise searched (deg²), false_per_deg2: False per deg², expected_per_deg2: Stated per deg²}
clusters_maps.csv: {mass: Mass (M☉), mocks: Mocks, error_ratio: Error over plain, near_error_ratio: Within 5′, disc_bias_plain: "Disc bias, plain (%)", disc_bias_haloes: With haloes (%)}
clusters_observed.csv: {cluster: Cluster, quantity: Quantity, ours: Ours, concentration: Concentration, significance: σ, published: Published}
tracers_mocks.csv: {mocks: Mocks, error_ratio: Error over plain, plain_68: "Plain: 68%", plain_95: "95%", traced_68: "With tracers: 68%", traced_95: "95%"}
tracers_cosmos.csv: {tracers: Tracers, score: Score, score_error: "±", over_lognormal: Over lognormal alone}
combined_coverage.csv: {redshift: Source redshift, pixels: Pixels}
cluster_centres.csv: {mocks: Mocks above 5σ, reached: Reach the best minimum (%), mass_covered: Mass covered (%), centre_covered: Centre covered (%)}
cluster_shapes.csv:
  axis_ratio: True axis ratio
  mean_ratio: Mean fitted
  ratio_rms: Rms error
  ratio_covered: Covered (%)
  angle_rms: Rms error of the angle (°)
  angle_covered: Covered (%)
  mass_covered: Mass covered (%)
  poor_fits: Fits with p < 0.05 (%)
cluster_biases.csv: &biases {case: Quantity, bias_percent: Bias (%), bias_error_percent: Its uncertainty (%)}
cluster_stacks.csv: *biases
omissions_masses.csv: *biases
omissions_maps.csv:
  omission: Left out
  pixel_arcmin: Pixels (′)
  shift_all: Shift of the map of all sources (σ)
  shift_nearest: Of the nearest bin (σ)
  power_percent: Change of the power (%)
cluster_time.csv: {galaxies: Galaxies}
bullet_offsets.csv:
  halo: Halo
  mass_1e14: M200c (10¹⁴ M☉)
  significance: Detection (σ)
  offset_arcsec: Offset from the gas (″)
  offset_significance: Its significance (σ)
depth_slices.csv: {slice: Redshifts, expected_r: Expected correlation}
depth_alignments.csv:
  amplitude: True amplitude
  mean: Mean fitted
  scatter: Scatter
  quoted_error: Stated error
  bin_1: Error ratio, nearest bin
  bin_2: Second
  bin_3: Third
  bin_4: Furthest
depth_samples.csv: {alignments: Alignments, peak_ratio: Peaks over truth, peaks_held: Intervals that hold the count}
depth_sightlines.csv: {estimate: Estimate from, over_nothing: Error over that of no map, over_one_map: Error over that of one map}
depth_planes.csv: {redshift: Source redshift, slice_r: Correlation of the slice before it, over_plain: Error over a plain joint map's}
depth_cost.csv: {time_ratio: Time (×), memory_ratio: Memory (×), million_seconds: A million sightlines (s)}
contaminants_maps.csv:
  contaminants: Contaminants
  ignored: Ignored
  marginalised: Marginalised
  on_clean_data: Marginalised in clean data
  clean_covers: Clean map's coverage (%)
  marginalised_covers: Marginalised map's coverage (%)
contaminants_amplitudes.csv: {amplitude: Amplitude, mean_miss: Mean miss (σ), rms_miss: Rms miss (σ)}
contaminants_checks.csv: {outcome: Outcome, times: Times, mocks: Mocks}
contaminants_clusters.csv: {leakage: Leakage, mass_change: Change of the mass (%), bias_percent: Bias (%), bias_error_percent: Its uncertainty (%)}
contaminants_cost.csv: {tiles: Tiles, time_ratio: Time (×), memory_ratio: Memory (×)}
spectra_cosmology.csv:
  mocks: Mocks
  s8_excess: Mean excess of S8
  s8_error: Stated error
  s8_scatter: Scatter
  chi_squared_per_band: χ² per band
  cross_over_truth: Cross-spectrum over truth
  cross_error_over_scatter: Its error over its scatter
spectra_namaster.csv: {bins: Bins, time_over_namaster: Time over NaMaster's, cross_worst_miss: Largest difference (σ)}
cosmology_theory.csv: {theta_arcmin: Scale (′), over_predicted: Measured over predicted, error: "±"}
cosmology_mask.csv: {theta_arcmin: Scale (′), masked_over_true: Masked over true, clustering_shift_sigma: Shift from clustering (σ)}
cosmology_errors.csv: {parts: Parts of the sky, theta_arcmin: Scale (′), error_over_scatter: Stated error over scatter}
cosmology_windows.csv: {window: Window, omega_m: Ωm, omega_m_error: "±", s8: S8, s8_error: "±", merit_over_spectra: Figure of merit over the spectra's, p_value: p}
cosmology_glass.csv: {omega_m: Ωm, s8: S8, mocks: Mocks, mean_pull: Mean miss of S8 (σ), held_68: Truth in 68% interval (%), held_95: Truth in 95% interval (%)}
releases.csv: {job: Job, earlier_seconds: 0.4 (s), seconds: Today (s), ratio: Ratio}
performance_workers.csv: {rows: Rows, seconds: One process (s), workers: Workers, speed_up_fresh: Speed-up with their start, speed_up_running: Once they are running, difference: Largest difference over the rms}
smooth_truth.csv: {paper_snr_db: Published SNR (dB), paper_r: Published r}
