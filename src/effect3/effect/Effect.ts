export * from "effect/Effect"
export {
  async as callback,
  catchAll as catch,
  catchAllCause as catchCause,
  either as result,
  fork as forkChild,
  forkDaemon as forkDetach,
  mapInputContext as updateContext,
  tapErrorCause as tapCause
} from "effect/Effect"
