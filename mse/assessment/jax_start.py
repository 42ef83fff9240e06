"""Starting JAX on one thread, with a compilation cache that outlives the process."""

import contextlib
import functools
import os
from typing import Any

import platformdirs


@functools.cache
def start_jax() -> Any:
    """Import JAX, set it to compute on one thread and to cache on disk, and return the module."""
    # The well-known XLA flags leave two compute threads running; this variable leaves one.
    was_unset = "PJRT_NPROC" not in os.environ
    os.environ.setdefault("PJRT_NPROC", "1")
    try:
        import jax

        settings: Any = jax.config
        settings.update("jax_cpu_enable_async_dispatch", False)
        if settings.jax_compilation_cache_dir is None:
            with contextlib.suppress(OSError):  # without a cache, only the start is slower
                folder = platformdirs.user_cache_path("fishery-mse") / "jax"
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    settings.update("jax_compilation_cache_dir", str(folder))
                    settings.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        jax.devices("cpu")  # starts the threads now, while the variable is set
    finally:
        if was_unset:
            del os.environ["PJRT_NPROC"]
    return jax
