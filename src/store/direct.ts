import { Effect, Effectable } from "effect"

/** A driver's call that is a plain function, which a deadline can abandon without the cost of a fiber. */
export class Direct<A> extends Effectable.Class<A, unknown> {
  constructor(readonly run: () => A | Promise<A>) {
    super()
  }

  commit(): Effect.Effect<A, unknown> {
    return Effect.tryPromise({ try: async () => this.run(), catch: (error) => error })
  }
}

/** Makes an effect of a function that returns, throws or gives a promise, and has nothing to interrupt. */
export const direct = <A>(run: () => A | Promise<A>): Effect.Effect<A, unknown> => new Direct(run)
