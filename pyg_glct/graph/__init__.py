"""Input checks, shift operators, k-NN graphs and the splitting of batches."""
