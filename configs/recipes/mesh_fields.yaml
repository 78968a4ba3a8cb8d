mesh: spot
min_vertices: 10000
tasks: [heat, hops]
layers: [GLCTWienerConv, GLCTWienerConv-eigenvectors]
steps: 500
lr: 0.01
picture: fields.png
