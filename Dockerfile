ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[postgres]" \
    && useradd --uid 10001 --create-home tbma \
    && install --directory --owner tbma /data

USER 10001
WORKDIR /data
ENTRYPOINT ["tbma"]
