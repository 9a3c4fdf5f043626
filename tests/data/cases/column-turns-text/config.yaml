datasets:
  d: {table: t.csv}
analyses:
  a: {dataset: d, method: permutation, predictor: arm}
