# Learns from clean snapshots, with fresh noise in each batch. Needs the demo extra.
seed_everything: 0
model:
  num_nodes: 144
  noise_std: 5.0 # °C
  heads: 8
  schedule: cosine
data:
  class_path: pyg_glct.lightning.SensorDataModule
  init_args:
    name: us-weather
trainer:
  max_epochs: 60
  devices: 1
  log_every_n_steps: 5
