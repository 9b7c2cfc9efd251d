"""The keys with which a client, a scheduler and its workers know each other."""

import os
import ssl
from pathlib import Path

from distributed import Security

from gridlmm.errors import InputError
from gridlmm.settings import Tls


def pem_files(tls: Tls) -> dict[str, str]:
    """The absolute path of each that is given."""
    return {name: os.path.abspath(os.path.expanduser(file)) for name, file in tls if file}


def security(tls: Tls) -> Security | None:
    """None leaves it to Dask's own configuration."""
    if not (paths := pem_files(tls)):
        return None
    if not tls.ca_file or not tls.cert:
        raise InputError(
            "TLS needs cluster.tls.ca_file and cluster.tls.cert, and cluster.tls.key unless cert holds it."
        )
    for name, path in paths.items():
        if not os.path.isfile(path):
            shown = "" if "-----" in path else f"={getattr(tls, name)}"  # it may be the key itself
            raise InputError(f"cluster.tls.{name}{shown} is not a file.")
    roles = {
        f"tls_{role}_{part}": paths.get(part) for role in ("client", "scheduler", "worker") for part in ("cert", "key")
    }
    found = Security(require_encryption=True, tls_ca_file=paths["ca_file"], **roles)
    try:
        found.get_connection_args("client")
    except (ssl.SSLError, OSError) as error:
        raise InputError(
            f"cluster.tls: the files should be an authority, a certificate and its key, in PEM: {error}."
        ) from None
    return found


def throwaway_keys(folder: str) -> Tls:
    """For one launch, in a folder that only this user can read. The certificate is its own authority."""
    made, cert, key = Security.temporary(), Path(folder, "cert.pem"), Path(folder, "key.pem")
    cert.write_text(made.tls_worker_cert)
    key.write_text(made.tls_worker_key)
    return Tls(ca_file=str(cert), cert=str(cert), key=str(key))
