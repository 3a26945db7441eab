"""Whose certificates we trust."""

import os
import ssl

import certifi


def trusting_context() -> ssl.SSLContext:
    """The system's authorities, among which an institute puts its own. Mozilla's are added, since
    some builds of Python for macOS find none, unless the environment says whom to trust."""
    context = ssl.create_default_context()
    if not (os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR")):
        context.load_verify_locations(certifi.where())
    return context
