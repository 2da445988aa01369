"""Train the small network that reads a blur off the shapes of flanks.

    python scripts/train_shapes.py [--share /usr/share] [--examples N] [--steps N] [--output FILE]

It needs the extra `scenes`, PyTorch, and the photographs that sharp_scenes.py names. The network
learns to pick each example's blur out of several hundred, which makes its score a log-likelihood.
It takes about an hour on one core with bfloat16, and 8 GB.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from blurred_examples import Examples, examples
from torch import nn
from training import Recipe

from opframe._restore.find_blur.shapes import flanks, network
from opframe._restore.find_blur.shapes.network import CASES, ENOUGH, FEATURES, LOCAL, OVERALL, ROWS

BATCH, RIVALS, WIDTH, HEAD = 128, 256, 192, 160
# Each flank also guesses these readings by itself, which speeds up the first steps.
GUESSED = slice(1, 9)


def layers(*sizes: int) -> nn.Sequential:
    linear = [nn.Linear(*pair) for pair in itertools.pairwise(sizes)]
    return nn.Sequential(*[each for layer in linear for each in (layer, nn.SiLU())][:-1])


class Network(nn.Module):
    """The twin of the product's own, which runs in NumPy."""

    def __init__(self, data: Examples) -> None:
        super().__init__()
        traits, readings = data.traits.shape[-1], data.readings.shape[-1]
        pooled = 2 * FEATURES + flanks.SHARED + 1
        self.flank = layers(traits, WIDTH, WIDTH, WIDTH, FEATURES + 2 + LOCAL)
        self.scene = layers(pooled, HEAD, HEAD, HEAD, CASES * (ROWS * (OVERALL + 1) + 1) + 1)
        self.blur = layers(readings, 48, OVERALL + LOCAL)
        self.guess = nn.Linear(FEATURES, 2 * (GUESSED.stop - GUESSED.start))
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                nn.init.normal_(layer.weight, std=1.4 / layer.in_features**0.5)
        self.scene[-1].weight.data *= 0.3
        self.guess.weight.data *= 0.1

    def forward(self, traits, directions, present, readings):
        """The score of each example for each blur, and each flank's own guess."""
        with torch.autocast("cpu", torch.bfloat16, self.training):
            output = self.flank(traits)
        features, logits, own = output.float().split([FEATURES, 2, LOCAL], -1)
        attention, heed = logits.masked_fill(~present[..., None], -1e9).softmax(1).unbind(-1)
        counts = present.sum(1, keepdim=True)
        pooled = (torch.stack([attention, present / counts], 1) @ features).flatten(1)
        scarcity = torch.log(counts / ENOUGH).clamp(max=0)
        head = self.scene(torch.cat([pooled, traits[:, 0, -flanks.SHARED :].float(), scarcity], 1))
        cases, sureness = head[:, 1:].unflatten(1, (CASES, -1)), head[:, :1].exp()
        overall, local = self.blur(readings).split([OVERALL, LOCAL], -1)
        facing = nn.functional.one_hot(directions, flanks.DIRECTIONS).float().mT

        rows = cases[..., 1:].unflatten(2, (ROWS, OVERALL + 1))
        spread = ((facing @ attention[..., None])[:, None, None] * rows[..., None, 1:]).flatten(3)
        misses = spread @ overall.flatten(1).T - rows[..., :1]
        scores = (cases[..., :1] - misses.square().sum(2) / 2).logsumexp(1)

        # How flanks differ from each other is free of the scene's own softness.
        strays = heed[..., None] * (own - heed[:, None] @ own)
        shares = (facing @ heed[..., None])[..., 0]
        means = (shares @ local.permute(2, 1, 0)).square().sum(0)
        variances = shares @ local.square().sum(-1).T - means
        within = (facing @ strays).flatten(1) @ local.flatten(1).T - variances / 2
        return scores + sureness * within, self.guess(features)

    def save(self, path: Path) -> None:
        """Each layer as one matrix, with its bias as the last column."""
        matrices = {
            name: torch.column_stack([layer.weight, layer.bias]).detach().half().numpy()
            for name, layer in self.named_modules()
            if isinstance(layer, nn.Linear) and layer is not self.guess
        }
        np.savez_compressed(path, **matrices)


def batches(data: Examples, rng: np.random.Generator) -> Iterator[list[torch.Tensor]]:
    """Some flanks of each example, mirrored at random; and their blurs, followed by rivals."""
    traits = torch.from_numpy(data.traits)
    signs = torch.tensor(np.array([flanks.mirror_signs() ** k for k in (0, 1)])).bfloat16()
    while True:
        chosen = rng.integers(len(data.counts), size=BATCH + RIVALS)
        rows = chosen[:BATCH, None]
        present = np.arange(traits.shape[1]) < data.counts[rows]
        shown = np.argsort(rng.random(present.shape) - present)[:, :ENOUGH]
        places = torch.tensor(rows * traits.shape[1] + shown).ravel()
        picked = traits.flatten(0, 1).index_select(0, places)
        picked = picked.bfloat16() * signs.index_select(0, torch.randint(2, [len(picked)]))
        picked = picked.unflatten(0, shown.shape)
        # An exact spectrum would name the scene, and so let the network learn it by heart.
        picked[..., 2 - flanks.SHARED :] += 0.06 * torch.randn(BATCH, 1, flanks.SHARED - 1).diff()
        yield [
            picked,
            torch.tensor(data.directions[rows, shown]).long(),
            torch.tensor(np.take_along_axis(present, shown, 1)),
            torch.tensor(data.readings[chosen]),
        ]


def loss(model: Network, batch: list[torch.Tensor]) -> torch.Tensor:
    """That of picking the blur, and of the flanks' guesses, whose errors follow Laplace's law."""
    _, directions, present, readings = batch
    scores, guesses = model(*batch)
    means, logs = guesses.chunk(2, -1)
    truth = readings[..., GUESSED][torch.arange(BATCH)[:, None], directions]
    costs = ((means - truth).abs() * (1 - logs).exp() + logs).mean(-1)
    return nn.functional.cross_entropy(scores, torch.arange(BATCH)) + 2 * (costs * present).mean()


def check_twin(model: Network, data: Examples) -> None:
    """The product, with the saved weights, must score some blurs as the model does."""
    index, readings = data.counts.argmax(), data.readings[:20]
    traits, directions = data.traits[index].astype(np.float32), data.directions[index].astype(int)
    terms = network.likelihoods(traits, network.embedded(readings)[:, directions])
    own = np.logaddexp.reduce([-t.cost - t.slope - t.curvature.diagonal() / 2 for t in terms])
    inputs = [torch.tensor(a)[None] for a in (traits, directions, directions >= 0)]
    with torch.no_grad():
        scores = model.eval()(*inputs, torch.tensor(readings))[0][0]
    np.testing.assert_allclose(own, scores, rtol=0.02, atol=0.05)


RECIPE = Recipe(network, examples, Network, batches, loss, check_twin, decay=0.15, longest=2.0)

if __name__ == "__main__":
    RECIPE.run(__doc__, examples=200_000, steps=32_000)
