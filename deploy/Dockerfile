ARG NODE_IMAGE=node:24-alpine

# The bundle is the same for every architecture, so it is built once, on the builder's own.
# Docker sets no BUILDPLATFORM without buildx, and `linux` alone also means its own.
FROM --platform=${BUILDPLATFORM:-linux} ${NODE_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN node build.js

# Nothing runs in this stage, so another architecture needs no emulation.
FROM ${NODE_IMAGE}
COPY --from=build /src/dist/startup-boost.js /app/startup-boost.mjs
COPY --from=build /src/dist/chunks /app/chunks
COPY --from=build /src/dist/THIRD-PARTY-NOTICES.txt /src/dist/sbom.cdx.json /app/
USER 65532:65532
# shared/runtime/heap.ts has the reasons for these two options, and V8's other settings.
ENTRYPOINT ["node", "--max-semi-space-size=4", "--expose-gc", "/app/startup-boost.mjs"]
