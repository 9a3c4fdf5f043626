# The example. Paths are relative to this file; data/README.md credits the data.
seed: 2026
shard_size: 100000 # permutations in one job; it never changes a result

datasets:
  leukaemia: # 12,625 probe sets (rows) of 128 patients (columns)
    matrix: data/leukaemia_expression.tsv.gz
    samples: data/leukaemia_samples.csv # matched to the matrix by id
    annotation: data/leukaemia_symbols.tsv.gz # each probe set's gene
    normalize:
      log2: auto # auto, true or false
      method: quantile # none, median or quantile

  simulated_swabs: # SIMULATED: repeated tests that miss a fifth of infections
    tests: data/simulated_swabs.csv.gz
    columns: {person: id, day: date, result: pcr}
    positive: detected

analyses:
  # Which genes differ between three subtypes of B-cell leukaemia?
  subtypes:
    dataset: leukaemia
    method: null_f
    group: subtype
    where: {lineage: [B], subtype: [NEG, BCR/ABL, ALL1/AF4]}
    scheme: signs # the better null; implied by strata, covariates, a formula or contrasts
    moderate: true # each gene's variance borrows from the others', as in limma
    permutations: auto # as many as the smallest p-values need
    adjust: [bh, storey] # the first one decides what counts as a discovery
    bounds: true # how many of any list are real, at least

  # Each gene's own permutations, which maxT needs to control the family-wise error.
  bcr_abl:
    dataset: leukaemia
    method: permutation
    where: {lineage: [B], subtype: [NEG, BCR/ABL]}
    predictor: subtype
    reference: NEG # effects are BCR/ABL minus NEG
    covariates: [age]
    moderate: true
    permutations: auto
    adjust: [bh, maxt]

  # SIMULATED labels: some BCR/ABL patients were flipped to negative on purpose. The features
  # were selected on related labels, so the report warns that these p-values only describe.
  simulated_false_negatives:
    dataset: leukaemia
    method: contamination
    features: {discoveries: subtypes}
    where: {lineage: [B], subtype: [NEG, BCR/ABL]}
    status: simulated_bcr_abl
    positive: positive
    percentages: [0, 10, 20] # of the negatives, moved to the positive group
    direction: both # the lowest negatives in one test, and the highest in another
    permutations: auto

  # How long does an infection stay detectable?
  time_detectable:
    dataset: simulated_swabs
    method: duration
    window: [2021-01-11, 2021-04-25] # an episode counts if its first positive falls here
    sensitivity: 0.8 # or a list, or {start: 0.9, end: 0.5, days: 50}
