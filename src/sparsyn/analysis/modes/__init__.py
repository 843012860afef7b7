"""Why no gain exists: `fixed` modes, which are proved, and likely `obstacles`, which are not."""
