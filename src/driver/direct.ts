// The cheap form of a driver's call, for drivers that are built on plain functions and promises.
import * as Effect from "#effect/Effect"
import { EffectClass } from "#port/runtime"

/** A driver's call that is a plain function, which a deadline can abandon without the cost of a fiber. */
export class Direct<A> extends EffectClass<A, unknown> {
  constructor(readonly run: () => A | Promise<A>) {
    super()
  }

  asEffect(): Effect.Effect<A, unknown> {
    return Effect.tryPromise({ try: async () => this.run(), catch: (error) => error })
  }
}

/** Tests for a call that `direct` made. */
export const isDirect = <A>(call: Effect.Effect<A, unknown>): call is Direct<A> => call instanceof Direct

/** Makes an effect of a function that returns, throws or gives a promise, and has nothing to interrupt. */
export const direct = <A>(run: () => A | Promise<A>): Effect.Effect<A, unknown> => new Direct(run)
