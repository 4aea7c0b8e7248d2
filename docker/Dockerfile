# From the project's folder: docker build --file docker/Dockerfile --tag tickratio .
FROM python:3.12-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && useradd --create-home --uid 10001 tickratio \
    && install --directory --owner tickratio /data

USER tickratio
WORKDIR /data
# The package is read-only for this user, so the kernels go to its home. Another processor type compiles again.
RUN tickratio compile

ENTRYPOINT ["tickratio"]
CMD ["--help"]
