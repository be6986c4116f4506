# docker build -t mapest .
# docker run --network host -v "$PWD:/plant" --user "$(id -u)" mapest serve pump.toml
FROM python:3.12-slim
ARG EXTRAS=metrics,modbus,mqtt,opcua
COPY . /source
RUN pip install --no-cache-dir "/source[$EXTRAS]" && rm -r /source
# The machine code suits the processor that runs it, so it is built on the first start and kept in the volume.
ENV MAPEST_CACHE=/plant/.mapest-cache
WORKDIR /plant
USER 1000
ENTRYPOINT ["mapest"]
CMD ["demo"]
