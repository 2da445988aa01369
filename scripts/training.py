"""What the two scripts that train a network share."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import nn


def options(description: str, examples: int, steps: int, output: Path) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--share", type=Path, default=Path("/usr/share"), help="has the wallpapers")
    parser.add_argument("--examples", type=int, default=examples)
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--output", type=Path, default=output)
    return parser.parse_args()


def train(
    model: nn.Module,
    batches: Iterator[list[torch.Tensor]],
    loss: Callable[[list[torch.Tensor]], torch.Tensor],
    steps: int,
    decay: float,
    longest: float,
) -> None:
    """AdamW with this weight ``decay``, on gradients that are cut to the length ``longest``."""
    optimiser = torch.optim.AdamW(model.parameters(), betas=(0.9, 0.98), weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 3e-3, steps, pct_start=0.03, anneal_strategy="linear", cycle_momentum=False
    )
    costs = []
    for step in range(1, steps + 1):
        optimiser.zero_grad()
        cost = loss(next(batches))
        cost.backward()
        nn.utils.clip_grad_norm_(model.parameters(), longest)
        optimiser.step()
        schedule.step()
        costs.append(cost.item())
        if step % 1000 == 0 or step == steps:
            print(f"step {step}: loss {np.mean(costs[-1000:]):.3f}", flush=True)
