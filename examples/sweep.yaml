# A W&B sweep: wandb sweep examples/sweep.yaml, then the `wandb agent` command that it prints.
# Each trial gets a new folder under runs/. Parameter names are the settings of `mumimo train`, as in a run's config.
method: grid
metric:
  name: best/gain
  goal: maximize
parameters:
  learning_rate:
    values: [0.001, 0.003, 0.01]
  seed:
    values: [0, 1, 2]
command:
  - ${env}
  - mumimo
  - train
  - knet
  - --scenario=small
  - ${args}
