# For `dg dev` and `dagster dev` from this checkout, when DAGSTER_HOME is unset.
# `meter-assets run` and `meter-assets ui` use the site's own dagster/dagster.yaml.
telemetry:
  enabled: false

concurrency:
  runs:
    max_concurrent_runs: 2
