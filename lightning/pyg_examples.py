"""PyG's two examples on Cora, with their own settings, in which only the layer's class changes."""

import random
from functools import partial

import pytorch_lightning as pl
import torch
from comparison import LAYERS, Outcome, compare, count_parameters, quiet_trainer, show
from jsonargparse import auto_cli
from node_classification import SHALLOW, Classifier
from node_data import load
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader
from torch_geometric.transforms import NormalizeFeatures, RandomLinkSplit
from torch_geometric.utils import negative_sampling


class TwoLayers(nn.Module):
    def __init__(self, layer: str, sizes: tuple[int, int, int], dropout: float) -> None:
        super().__init__()
        self.first, self.second = LAYERS[layer](*sizes[:2]), LAYERS[layer](*sizes[1:])
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        hidden = self.first(self.dropout(x), edge_index).relu()
        return self.second(self.dropout(hidden), edge_index)


class FirstLayerDecays(Classifier):
    network: TwoLayers

    def configure_optimizers(self) -> tuple[list, list]:
        first, second = self.network.first.parameters(), self.network.second.parameters()
        adam = torch.optim.Adam(second, self.lr)
        adam.add_param_group({"params": first, "weight_decay": self.options.weight_decay})
        return [adam], []


class LinkPredictor(pl.LightningModule):
    """A link's score is the inner product of its two ends."""

    def __init__(self, network: nn.Module, held_out: list[Data], lr: float) -> None:
        super().__init__()
        self.network, self.held_out, self.lr = network, held_out, lr
        self.scores: list[list[float]] = []

    def forward(self, data: Data, pairs: Tensor) -> Tensor:
        return self.network(data.x, data.edge_index)[pairs].prod(dim=0).sum(dim=-1)

    def training_step(self, data: Data) -> Tensor:
        links = data.edge_label_index
        others = negative_sampling(data.edge_index, data.num_nodes, links.size(1))
        scores = self(data, torch.cat([links, others], dim=1))
        is_link = torch.arange(len(scores), device=scores.device) < links.size(1)
        return binary_cross_entropy_with_logits(scores, is_link.float())

    def validation_step(self, _: Data) -> None:
        self.scores.append([self._area_under_curve(part.to(self.device)) for part in self.held_out])

    def configure_optimizers(self) -> torch.optim.Adam:
        return torch.optim.Adam(self.parameters(), self.lr)

    def _area_under_curve(self, data: Data) -> float:
        return 100 * roc_auc_score(data.edge_label.cpu(), self(data, data.edge_label_index).cpu())


def classify(data: Data, epochs: int, layer: str, run: int, lr: float) -> Outcome:
    network = TwoLayers(layer, (data.num_features, 16, int(data.y.max()) + 1), dropout=0.5)
    return fit(FirstLayerDecays(network, data.masks[0], lr, SHALLOW), data, 2 * epochs)


def predict_links(data: Data, epochs: int, layer: str, run: int, lr: float) -> Outcome:
    random.seed(run)  # PyG draws the pairs that are no links from Python's generator
    split = RandomLinkSplit(0.05, 0.1, is_undirected=True, add_negative_train_samples=False)
    training, *held_out = split(Data(data.x, data.edge_index))
    network = TwoLayers(layer, (data.num_features, 128, 64), dropout=0.0)
    return fit(LinkPredictor(network, held_out, lr), training, epochs)


def fit(model: Classifier | LinkPredictor, data: Data, epochs: int) -> Outcome:
    quiet_trainer(max_epochs=epochs).fit(model, DataLoader([data]), DataLoader([data]))
    validation, test = max(model.scores, key=lambda pair: pair[0])
    return Outcome(validation, test, count_parameters(model))


def main(
    layers: list[str], grid: dict[str, list[float]], epochs: int, runs: int, tuning_runs: int
) -> None:
    """As in the examples, the classifier trains for twice the `epochs` of the link predictor."""
    data = NormalizeFeatures()(load("cora"))
    for name, task in {"Node classification": classify, "Link prediction": predict_links}.items():
        print(name)
        show(compare(partial(task, data, epochs), layers, grid, runs, tuning_runs, best=max))


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
