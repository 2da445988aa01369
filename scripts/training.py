"""What the scripts that train a network share."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import nn

Batch = list[torch.Tensor]

RATE = 3e-3


@dataclass(frozen=True)
class Recipe:
    """How to train a network.

    Attributes:
        twin: The product's module that runs it in NumPy, from the file that its ``WEIGHTS`` names.
        examples: Makes some examples, given the folder with the wallpapers.
        network: Makes the model, which can ``save`` itself, given the examples.
        check_twin: Raises an error unless the product agrees with the model.
        decay: That of the weights.
        longest: The length to which gradients are cut.
        large: A matrix with this many rows and columns takes orthogonalised steps, which learn
            faster.
    """

    twin: ModuleType
    examples: Callable[[Path, int, np.random.Generator], Any]
    network: Callable[[Any], nn.Module]
    batches: Callable[[Any, np.random.Generator], Iterator[Batch]]
    loss: Callable[[nn.Module, Batch], torch.Tensor]
    check_twin: Callable[[nn.Module, Any], None]
    decay: float
    longest: float
    large: int = 100

    def run(self, description: str, examples: int, steps: int) -> None:
        """As a command, with these defaults."""
        parser = argparse.ArgumentParser(description=description.splitlines()[0])
        parser.add_argument("--share", type=Path, default="/usr/share", help="has the wallpapers")
        parser.add_argument("--examples", type=int, default=examples)
        parser.add_argument("--steps", type=int, default=steps)
        parser.add_argument("--output", type=Path, default=self.twin.WEIGHTS)
        chosen, rng = parser.parse_args(), np.random.default_rng(0)
        torch.manual_seed(0)
        data = self.examples(chosen.share, chosen.examples, rng)
        model = self.network(data)
        self._train(model, self.batches(data, rng), chosen.steps)
        model.save(chosen.output)
        self.twin.WEIGHTS = chosen.output
        self.check_twin(model, data)

    def _train(self, model: nn.Module, batches: Iterator[Batch], steps: int) -> None:
        optimisers, costs = self._optimisers(model), []
        for step in range(1, steps + 1):
            model.zero_grad()
            cost = self.loss(model, next(batches))
            cost.backward()
            nn.utils.clip_grad_norm_(model.parameters(), self.longest)
            rate = RATE * min(step / (0.03 * steps), 1 - (step - 1) / steps)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
            costs.append(cost.item())
            if step % 1000 == 0 or step == steps:
                print(f"step {step}: loss {np.mean(costs[-1000:]):.3f}", flush=True)

    def _optimisers(self, model: nn.Module) -> list[torch.optim.Optimizer]:
        large, small = [], []
        for each in model.parameters():
            (large if each.ndim == 2 and min(each.shape) >= self.large else small).append(each)
        adam = torch.optim.AdamW(small, betas=(0.9, 0.98), weight_decay=self.decay, fused=True)
        if not large:
            return [adam]
        return [
            adam,
            torch.optim.Muon(large, weight_decay=self.decay, adjust_lr_fn="match_rms_adamw"),
        ]
