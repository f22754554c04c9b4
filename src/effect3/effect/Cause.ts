export * from "effect/Cause"
export { failureOption as findErrorOption } from "effect/Cause"
