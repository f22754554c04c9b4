// What tests import as "#test/effect". Tests are written as for Effect 4, so here it is Effect itself.
import { Arbitrary, Effect, References } from "effect"
import { Statement } from "effect/sql"
import * as FastCheck from "fast-check"

export * from "effect"
export * from "effect/http"
export { SqlClient } from "effect/sql"
export { TestClock } from "effect/testing"
export { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"

// The rest is in neither version's words, because the two have nothing alike.

export { FastCheck }

export const major = 4

/** Lets logs of every level through. */
export const withEveryLogLevel = Effect.provideService(References.MinimumLogLevel, "All")

/** Passes each SQL statement through `transform` before it runs. */
export const withStatementTransformer = (transform) => Effect.provideService(Statement.CurrentTransformer, transform)

/** One of `Testing`'s arbitraries, for use with FastCheck. */
export const toFastCheck = (arbitrary) =>
  FastCheck.constantFrom(...Effect.runSync(Arbitrary.sampleEffect(arbitrary, { seed: 1, count: 500 })))

/** Runs `onMessage` for each message that a socket receives, until it closes. */
export const forEachMessage = (socket, onMessage) =>
  Effect.flatMap(socket.reader, ({ pull }) =>
    Effect.forever(Effect.flatMap(pull, (messages) => Effect.forEach(messages, onMessage)))
  )
