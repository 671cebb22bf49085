"""The numerical core: arrays in, frozen records out. Nothing in it is public, and it never imports anndata."""

__all__: list[str] = []
