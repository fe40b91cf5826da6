"""A Ray cluster on this machine that neither listens nor speaks beyond loopback.

Left to itself, Ray listens on every interface, finds its own address by opening a socket towards
a public DNS server, and asks three clouds' metadata services where it runs. It asks them even
with usage statistics and the dashboard off.
"""

import os
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

# The switches below, and token authentication by default, are this version's.
_OLDEST = (2, 61)


def _check() -> None:
    import ray

    if sys.platform == "win32":
        raise RuntimeError(
            "on Windows, zkdl cannot keep a local cluster private; leave `cluster` out, "
            "which uses every core, or start Ray yourself and pass its address"
        )
    if tuple(int(part) for part in ray.__version__.split(".")[:2]) < _OLDEST:
        raise ImportError(
            f"zkdl cannot keep a local cluster of Ray {ray.__version__} private; "
            "install zkdl with its extra, zkdl[ray]"
        )


@contextmanager
def confinement() -> Iterator[tuple[Path, dict[str, str]]]:
    """Keeps this process's Ray on loopback.

    It gives a folder that only this user can read, and the environment to start Ray's nodes in.
    """
    _check()
    from ray._raylet import AuthenticationTokenLoader, Config

    with (
        # Ray set this from the environment when it was imported. If it is renamed, this fails.
        patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        # Not under TMPDIR: Ray puts sockets here, whose paths must be short.
        tempfile.TemporaryDirectory(prefix="zkdl", dir="/tmp", ignore_cleanup_errors=True) as name,
    ):
        # Finding this file at home is the only thing that stops the metadata look-ups.
        Path(name, "ray_bootstrap_config.yaml").write_text("{}\n")
        environment = {
            "HOME": name,
            # Workers would otherwise derive the generators again, into that home.
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_USAGE_STATS_ENABLED": "0",
            # Some head nodes report even that statistics are off. This leaves them no address.
            "RAY_USAGE_STATS_REPORT_URL": "",
            # Despite its name, this keeps Ray on loopback on every system.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        # The access token keeps this machine's other users out. Ray caches whichever it read last.
        token = Path(name, ".ray/auth_token")
        token.parent.mkdir(mode=0o700)
        token.touch(mode=0o600)
        token.write_text(secrets.token_hex(32))
        # Settings for another cluster must neither turn it off nor replace it.
        environment |= {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": "",
            "RAY_AUTH_TOKEN_PATH": str(token),
        }
        tokens = AuthenticationTokenLoader.instance()
        with patch.dict(os.environ, environment):
            Config.initialize("")
        tokens.reset_cache()
        try:
            yield Path(name), environment
        finally:
            Config.initialize("")
            tokens.reset_cache()


@contextmanager
def cluster(**resources: Any) -> Iterator[None]:
    """Starts the cluster and connects to it. Its logs and spilled objects go when it ends."""
    import ray

    with confinement() as (home, environment):
        try:
            with patch.dict(os.environ, environment):
                ray.init(
                    "local",
                    include_dashboard=False,
                    # Ray asks the metadata service about any TPU that it detects.
                    resources={"TPU": 0},
                    logging_level="warning",
                    _temp_dir=str(home),
                    **resources,
                )
            yield
        finally:
            ray.shutdown()
