# Builds the image that is shared by every OpenSWEM service in docker-compose.yml.
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY src src
RUN python -m venv /opt/swem \
    && /opt/swem/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/swem /opt/swem
RUN useradd --create-home --uid 10001 swem && install -d -o swem -g swem -m 700 /data
ENV PATH=/opt/swem/bin:$PATH PYTHONUNBUFFERED=1 SWEM_DATA=/data
USER swem
WORKDIR /home/swem
VOLUME /data
CMD ["swem", "--help"]
