"""Bank files on the Hugging Face Hub."""

import contextlib
import contextvars
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

SCHEME = "hf://"

_ADDRESS = re.compile(rf"{SCHEME}(?P<repo>[^/@]+/[^/@]+)(@(?P<revision>[^/]+))?/(?P<file>.+)")
_forbidden = contextvars.ContextVar("torchsubband_no_downloads", default=False)


@contextlib.contextmanager
def no_downloads() -> Iterator[None]:
    """Refuse addresses while building from names that a file has supplied."""
    token = _forbidden.set(True)
    try:
        yield
    finally:
        _forbidden.reset(token)


def fetch(address: str) -> Path:
    """Return the place of `hf://owner/repo[@revision]/file` in the Hub's cache."""
    if _forbidden.get():
        raise ValueError(
            f"a bank file, config or checkpoint cannot start a download, as of {address}; "
            "fetch that file yourself, and give its path"
        )
    found = _ADDRESS.fullmatch(address)
    parts = re.split(r"[/\\]", found["file"]) if found else []
    # The suffix is checked first, so that a slip does not fetch gigabytes of something else.
    if not found or not address.endswith(".safetensors") or {"", ".", ".."} & set(parts):
        raise ValueError(
            f"an address reads hf://owner/repo/file.safetensors, with an optional @revision after "
            f"the repo, got {address!r}"
        )
    try:
        from huggingface_hub import errors, hf_hub_download
    except ImportError as error:
        raise ImportError(
            f"loading {address} needs huggingface_hub: pip install 'torchsubband[hub]'"
        ) from error
    repo, file = found["repo"], found["file"]
    revision = found["revision"] and unquote(found["revision"])
    try:
        return Path(hf_hub_download(repo, file, revision=revision, library_name="torchsubband"))
    # Each of the first two is a subclass of one further down.
    except errors.LocalEntryNotFoundError as error:
        raise FileNotFoundError(
            f"{address} is not in the cache, and the Hub is out of reach or HF_HUB_OFFLINE is set"
        ) from error
    except errors.GatedRepoError as error:
        raise PermissionError(f"{repo} is gated; ask for access on the Hub, and log in") from error
    except errors.RepositoryNotFoundError as error:
        raise FileNotFoundError(
            f"the Hub has no repository {repo}, or it is private and you are not logged in"
        ) from error
    except errors.RevisionNotFoundError as error:
        raise FileNotFoundError(f"{repo} has no revision {revision!r}") from error
    except errors.EntryNotFoundError as error:
        raise FileNotFoundError(f"{repo} has no file {file}") from error
