// Keeps the fibers of one request from loading, committing or looking up the same thing at the same time.
import * as Deferred from "#effect/Deferred"
import * as Effect from "#effect/Effect"

/** A mutex that is nearly free until two fibers meet; making a Deferred costs as much as loading a session. */
export class Lock {
  held = false
  #released: Deferred.Deferred<void> | undefined = undefined

  /** Runs the effect that `make` gives, while other callers wait. */
  run<A, E, R>(make: () => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.uninterruptibleMask((restore) => {
      if (this.held) {
        this.#released ??= Deferred.makeUnsafe()
        return restore(Effect.flatMap(Deferred.await(this.#released), () => this.run(make)))
      }
      const effect = make()
      this.held = true
      return Effect.matchCauseEffect(restore(effect), {
        onSuccess: (value) => this.#release(Effect.succeed(value)),
        onFailure: (cause) => this.#release(Effect.failCause(cause))
      })
    })
  }

  #release<A>(result: A): A {
    const released = this.#released
    this.held = false
    this.#released = undefined
    if (released !== undefined) Deferred.doneUnsafe(released, Effect.void)
    return result
  }
}
