# From the top of the checkout: docker build --file docker/Dockerfile --tag meshnode .
# The base is any Debian or Ubuntu with Python 3.11 or newer and pip.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS install
# Wheels in docker/wheels are used, meshnode's own too. With OFFLINE=1 nothing else is.
ARG OFFLINE=
COPY . /src
RUN package=/src; \
    for wheel in /src/docker/wheels/meshnode-*.whl; do [ ! -f "$wheel" ] || package=$wheel; done; \
    python3 -m pip install --no-cache-dir --no-compile --disable-pip-version-check \
        --root-user-action=ignore --target /opt/meshnode \
        --find-links /src/docker/wheels ${OFFLINE:+--no-index} "$package" \
    && install -m 755 /src/docker/lab-node /opt/meshnode/bin/ \
    && find /opt/meshnode -type d -name tests -prune -exec rm -r {} + \
    && python3 -m compileall -q -j 0 /opt/meshnode

FROM ${BASE_IMAGE}
# Docker grants added capabilities to root alone. The copy of setpriv hands NET_ADMIN to the
# node, in a container that was given it. The official image ships no bytecode for the standard
# library, so each node would compile it again.
RUN if ! { command -v ip && command -v ping && command -v setcap; } >/dev/null; then \
        apt-get update \
        && apt-get install -y --no-install-recommends iproute2 iputils-ping libcap2-bin \
        && rm -r /var/lib/apt/lists/*; \
    fi \
    && cp /usr/bin/setpriv /usr/local/bin/setpriv-net-admin \
    && setcap cap_net_admin+p /usr/local/bin/setpriv-net-admin \
    && useradd --uid 7436 --no-create-home --no-log-init meshnode \
    && install -d -o meshnode -m 700 /run/meshnode \
    && python3 -m compileall -q -j 0 -x '/(site-packages|tests?|idlelib|lib2to3)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=install /opt/meshnode /opt/meshnode
ENV PATH=/opt/meshnode/bin:$PATH PYTHONPATH=/opt/meshnode MESHNODE_CONTROL=/run/meshnode/node.sock
USER 7436
CMD ["meshnode", "--help"]
