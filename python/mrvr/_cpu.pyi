def supported() -> tuple[str, ...]:
    """The builds that exist and that the processor and the system can run, slowest first."""
