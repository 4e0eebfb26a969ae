"""The parts of the page. Each module has its `layout`, and a `serve` that brings it to life."""
