# docker build -t mapest .                     everything
# docker build -t mapest --target slim .       the daemon and the bridges alone
# docker run --rm -v plant:/plant mapest init pump
# docker run --network host -v plant:/plant mapest serve pump.toml
#
# BASE is any image with a shell, and Python 3.11 or later with its venv module.
ARG BASE=python:3.12-slim

# The wheel carries the compiled kernels.
FROM $BASE AS wheel
COPY . /source
RUN python3 -m venv /opt/mapest && /opt/mapest/bin/pip wheel --no-cache-dir --no-deps --wheel-dir /source /source
ENV PIP_NO_CACHE_DIR=1 PIP_CONSTRAINT=/source/constraints.txt

FROM wheel AS full-install
ARG EXTRAS=dashboard,enip,metrics,modbus,mqtt,opcua,s7
RUN /opt/mapest/bin/pip install "$(ls /source/*.whl)[$EXTRAS]"

# Without the libraries that only offline work needs.
FROM wheel AS slim-install
ARG EXTRAS=enip,metrics,modbus,mqtt,opcua,s7
RUN /opt/mapest/bin/pip install "$(ls /source/*.whl)[$EXTRAS]" \
    && /opt/mapest/bin/pip uninstall --yes contourpy cycler et_xmlfile fonttools kiwisolver matplotlib openpyxl \
        pillow polars polars-runtime-32 pyparsing scipy tomlkit pip setuptools \
    && find /opt/mapest -type d -name tests -prune -exec rm -r {} +

FROM $BASE AS runtime
RUN mkdir /plant && chown 1000:1000 /plant
VOLUME /plant
WORKDIR /plant
USER 1000:1000
# Matplotlib needs a folder of its own, and this user has no home.
ENV PATH=/opt/mapest/bin:$PATH MAPEST_CACHE=/plant/.mapest-cache MPLCONFIGDIR=/tmp/matplotlib
# The plant files, or folders of them, that the health check asks for.
ENV MAPEST_PLANTS=/plant
HEALTHCHECK --interval=30s --timeout=30s --start-period=10m CMD mapest health $MAPEST_PLANTS
ENTRYPOINT ["mapest"]
CMD ["demo"]

FROM runtime AS slim
COPY --from=slim-install /opt/mapest /opt/mapest

FROM runtime AS full
COPY --from=full-install /opt/mapest /opt/mapest
