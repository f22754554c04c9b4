export * from "@effect/platform/HttpServerResponse"
export { isServerResponse as isHttpServerResponse } from "@effect/platform/HttpServerResponse"
