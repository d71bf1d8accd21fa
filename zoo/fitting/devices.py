"""From the name of a device to the JAX devices that share the chains."""

import re
from typing import Any

import jax

from zoo.errors import InputError, counted

_NAME = re.compile(r"(cpu|gpu|cuda)(?::(\d+(?:,\d+)*))?")


def parse(device: str) -> tuple[str, list[int]]:
    """The platform, and any numbers."""
    if not isinstance(device, str) or not (match := _NAME.fullmatch(device.lower())):
        raise InputError(f"device must be 'cpu', 'gpu' or numbered devices such as 'gpu:0,1', not {device!r}.")
    return match[1], sorted({int(number) for number in re.findall(r"\d+", match[2] or "")})


def find_devices(device: str, chains: int) -> tuple[Any, ...]:
    """No device at all for plain "cpu", whose chains are threads."""
    platform, numbers = parse(device)
    if platform == "cpu" and not numbers:
        return ()
    try:
        present = jax.local_devices(backend=platform)
    except RuntimeError:
        raise InputError(
            f"device is {device!r}, but JAX finds no GPU here. It needs NVIDIA's driver and "
            "pip install 'commodity-zoo[cuda]'. Or use device='cpu' (--device cpu)."
        ) from None
    if not numbers:
        return tuple(present[: max(count for count in range(1, len(present) + 1) if chains % count == 0)])
    if numbers[-1] >= len(present):
        raise InputError(
            f"device is {device!r}, but JAX finds {counted(len(present), f'{platform} device')}, numbered from 0."
        )
    if chains % len(numbers):
        raise InputError(f"{counted(chains, 'chain')} cannot be shared equally by the {len(numbers)} devices {device}.")
    return tuple(present[number] for number in numbers)
