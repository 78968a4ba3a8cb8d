# Takes the readings as noisy, and learns from them alone by Stein's unbiased risk estimate.
seed_everything: 0
model:
  num_nodes: 93
  loss: sure
  noise_std: 2.0 # µg/m³
  schedule: cosine
data:
  class_path: pyg_glct.lightning.SensorDataModule
  init_args:
    name: pm25
trainer:
  max_epochs: 60
  devices: 1
  log_every_n_steps: 5
