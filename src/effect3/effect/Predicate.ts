export * from "effect/Predicate"
export { isRecord as isObject } from "effect/Predicate"
