export {
  type Either as Result,
  getLeft as getFailure,
  getOrThrowWith,
  getOrUndefined,
  getRight as getSuccess,
  isLeft as isFailure,
  isRight as isSuccess,
  left as fail,
  mapLeft as mapError,
  right as succeed
} from "effect/Either"
