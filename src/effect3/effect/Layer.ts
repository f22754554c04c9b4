export * from "effect/Layer"
export {
  catchAllCause as catchCause,
  scopedContext as effectContext,
  scopedDiscard as effectDiscard,
  unwrapEffect as unwrap
} from "effect/Layer"
