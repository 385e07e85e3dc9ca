"""The two networks, and the differentiable drawing of cutouts between them."""

import numpy as np
import torch
from torch import Tensor, nn

from napari_grainsmith.grains import markers
from napari_grainsmith.training.cutouts import SIZE, monomials

CHANNELS = 12
CONDITIONS = 2
# In pixels. The published softmax has a temperature of 1 with D around 4, and ours has D around 1.
_SOFTNESS = 0.5


def marker_network() -> nn.Sequential:
    """Make the generator. It starts near zero, so that training starts from the profiles alone."""
    last = nn.Linear(64, markers.OUTPUTS)
    with torch.no_grad():
        last.weight.mul_(0.1)
        last.bias.zero_()
    return nn.Sequential(
        nn.Linear(markers.INPUTS, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), last, nn.Tanh()
    )


def as_numpy(network: nn.Sequential) -> markers.MarkerNetwork:
    """Copy the generator for use without torch."""
    values = [parameter.detach().cpu().numpy().copy() for parameter in network.parameters()]
    return markers.MarkerNetwork(tuple(zip(values[::2], values[1::2], strict=True)))


class Discriminator(nn.Module):
    """Scores a cutout, knowing its distance from the centre and its slant: 1 real, 0 generated."""

    def __init__(self) -> None:
        super().__init__()
        blocks: list[nn.Module] = []
        for before, after in ((CHANNELS, 16), (16, 32), (32, 32)):
            blocks += [
                nn.Conv2d(before, after, 3, padding=1, bias=False),
                # Pooling first leaves the rest of the block a quarter of the work.
                nn.MaxPool2d(2),
                nn.BatchNorm2d(after, track_running_stats=False),
                nn.ReLU(),
            ]
        self.features = nn.Sequential(*blocks, nn.Flatten(), nn.Linear(32 * (SIZE // 8) ** 2, 64))
        self.place = nn.Sequential(nn.Linear(CONDITIONS, 32), nn.ReLU(), nn.Linear(32, 2 * 64))
        self.verdict = nn.Linear(64, 1)

    def forward(self, cutouts: Tensor, conditions: Tensor) -> Tensor:
        gain, shift = self.place(conditions).chunk(2, dim=1)
        hidden = torch.relu(self.features(cutouts) * (1 + gain) + shift)
        return self.verdict(hidden)[:, 0] + 0.5


class Painter:
    """Draws cutouts as one channel per grain, the largest first."""

    def __init__(self, device: torch.device) -> None:
        self._monomials = torch.from_numpy(monomials(SIZE)).to(device)

    def distances(self, geometry: Tensor, scales: Tensor, weights: Tensor) -> Tensor:
        """Give the diagram's distance, (cutouts, candidates, pixels)."""
        squares = (scales[..., None] * geometry).sum(dim=2) @ self._monomials
        return (squares + 0.01).sqrt() - weights[..., None]

    @torch.no_grad()
    def hard(self, distances: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Give the image of zeros and ones, the candidate in each channel, and the grain counts."""
        wins = (distances == distances.amin(dim=1, keepdim=True)).float()
        areas = wins.sum(dim=2)
        largest = areas.topk(CHANNELS, dim=1).indices
        return _image(wins, largest), largest, (areas > 0).sum(dim=1)

    def soft(self, distances: Tensor, largest: Tensor) -> Tensor:
        """Give the image whose boundaries are blurred enough to have a gradient."""
        lead = (distances - distances.detach().amin(dim=1, keepdim=True)) / -_SOFTNESS
        # Without the floor, shares too small for a normal float slow the CPU many times over.
        return _image(torch.softmax(lead.clamp_min(-20.0), dim=1), largest)


def _image(shares: Tensor, largest: Tensor) -> Tensor:
    count, candidates, pixels = shares.shape
    rows = largest + candidates * torch.arange(count, device=shares.device)[:, None]
    chosen = shares.reshape(-1, pixels).index_select(0, rows.reshape(-1))
    return chosen.view(count, CHANNELS, SIZE, SIZE)


def to_tensor(array: np.ndarray, device: torch.device) -> Tensor:
    """Put an array on the device in single precision, which is all that Apple GPUs have."""
    return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(device)
