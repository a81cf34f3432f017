# From the top of the checkout: docker build --file docker/Dockerfile --tag meshnode .
# The base is any Debian or Ubuntu with Python 3.11 or newer and pip. The code comes last, so
# that a change to it leaves the slow steps in Docker's cache.
ARG BASE_IMAGE=python:3.13-slim
FROM ${BASE_IMAGE}
ENV PYTHONPATH=/opt/meshnode MESHNODE_CONTROL=/run/meshnode/node.sock
CMD ["meshnode", "--help"]

# Docker grants added capabilities to root alone. The copy of setpriv hands NET_ADMIN to the
# node, in a container that was given it. The official image ships no bytecode for the standard
# library, so each node would compile it again.
RUN if ! { command -v ip && command -v ping && command -v setcap; } >/dev/null; then \
        apt-get update \
        && apt-get install -y --no-install-recommends iproute2 iputils-ping libcap2-bin \
        && rm -r /var/lib/apt/lists/*; \
    fi \
    && cd /usr/local/bin \
    && cp /usr/bin/setpriv setpriv-net-admin \
    && setcap cap_net_admin+p setpriv-net-admin \
    && script='#!/usr/bin/env python3\nfrom %s import main\nraise SystemExit(main())\n' \
    && printf "$script" meshnode.__main__ >meshnode \
    && printf "$script" cluster.cli >meshcluster \
    && chmod 755 meshnode meshcluster \
    && ln -s /opt/meshnode/lab-node . \
    && useradd --uid 7436 --no-create-home --no-log-init meshnode \
    && install -d -o meshnode -m 700 /run/meshnode \
    && python3 -m compileall -q -j 0 -x '/(site-packages|tests?|idlelib|lib2to3)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"

# Wheels in docker/wheels are used. With OFFLINE=1 nothing else is.
ARG OFFLINE=
COPY pyproject.toml docker/wheels /usr/src/meshnode/
RUN cd /usr/src/meshnode \
    && python3 -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
        <pyproject.toml >requirements.txt \
    && python3 -m pip install --no-cache-dir --no-compile --disable-pip-version-check \
        --root-user-action=ignore --target /opt/meshnode \
        --find-links . ${OFFLINE:+--no-index} --requirement requirements.txt \
    && find /opt/meshnode -type d -name tests -prune -exec rm -r {} + \
    && python3 -m compileall -q -j 0 /opt/meshnode

COPY docker/lab-node /opt/meshnode/
COPY meshnode /opt/meshnode/meshnode
COPY cluster /opt/meshnode/cluster
RUN cd /opt/meshnode \
    && chmod 755 lab-node \
    && python3 -m compileall -q meshnode cluster \
    && chmod -R a+rX meshnode cluster
USER 7436
