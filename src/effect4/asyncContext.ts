// Frameworks find the current request through `AsyncLocalStorage`. Effect 3's twin has the same exports.
import * as Effect from "effect/Effect"

/** Calls a function in the asynchronous context of one request. */
export type InRequest = <A>(f: () => A) => A

/** Finds the request that an effect serves. On Effect 4 a fiber keeps its own context, so it is in that request already. */
export const callersRequest = (): Effect.Effect<InRequest> => Effect.succeed((f) => f())

/** Has an effect's fibers always go on in the request in which the effect starts, as on Effect 4 they do already. */
export const stayingInRequest = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => effect
