// Opens stores for tests that are written with promises, because they mostly wait on other processes.
import { Effect, Layer, ManagedRuntime } from "#test/effect"
import * as StoreUrl from "effect-session/StoreUrl"
import { onTestFinished } from "vitest"
import { secret, unique } from "./engines.js"
import { logsInto } from "./http.js"

/** Starts a Layer until the test ends. `run` gives an effect's result, and `failure` its error. */
export const started = async (layer) => {
  const logs = []
  const runtime = ManagedRuntime.make(Layer.provideMerge(layer, logsInto(logs)))
  onTestFinished(() => runtime.dispose())
  await runtime.runPromise(Effect.void)
  return {
    logs,
    run: (effect) => runtime.runPromise(effect),
    failure: (effect) => runtime.runPromise(Effect.flip(effect)),
    succeeds: (effect) => runtime.runPromise(Effect.isSuccess(effect)),
    stop: () => runtime.dispose()
  }
}

/** The message with which a Layer fails to start. */
export const refusalOf = async (layer) =>
  (await Effect.runPromise(Effect.flip(Effect.scoped(Effect.asVoid(Layer.build(layer)))))).message

/** The store at a URL, in a new table. */
export const storeAt = (url, options = {}) => StoreUrl.layer({ secret, url, table: unique(), ...options })
