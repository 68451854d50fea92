"""How much memory the machine has free."""


def available_bytes() -> float:
    import psutil  # a small solve never asks

    return psutil.virtual_memory().available
