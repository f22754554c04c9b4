// What tests import as "#test/effect". Tests are written as for Effect 4, so this gives Effect 3 those spellings:
// the ones that the source uses too from "#effect/…", and the rest here.
import * as Platform from "@effect/platform"
import { Statement } from "@effect/sql"
import * as Vitest from "@effect/vitest"
import * as Three from "effect"
import * as SharedEffect from "#effect/Effect"
import * as SharedLayer from "#effect/Layer"
import * as SharedResult from "#effect/Result"
import * as SharedSchema from "#effect/Schema"

export * from "effect"
export * from "@effect/platform"
export { SqlClient } from "@effect/sql"
export { afterAll, beforeAll, describe, expect } from "@effect/vitest"
export * as Cause from "#effect/Cause"
export * as Config from "#effect/Config"
export * as Context from "#effect/Context"
export * as DateTime from "#effect/DateTime"
export * as Deferred from "#effect/Deferred"
export * as Duration from "#effect/Duration"
export * as Latch from "#effect/Latch"
export * as Option from "#effect/Option"
export * as Predicate from "#effect/Predicate"
export * as Stream from "#effect/Stream"
export * as HttpRouter from "#effect/http/HttpRouter"

export const BigDecimal = { ...Three.BigDecimal, fromStringUnsafe: Three.BigDecimal.unsafeFromString }

export const ConfigProvider = {
  ...Three.ConfigProvider,
  fromEnvRecord: (values) => Three.ConfigProvider.fromMap(new Map(Object.entries(values))),
  layer: Three.Layer.setConfigProvider
}

export const Effect = {
  ...SharedEffect,
  catchDefect: Three.Effect.catchAllDefect,
  fromOption: (option) => option,
  fromResult: (result) => result,
  runPromiseWith: (context) => (effect) => Three.Effect.runPromise(Three.Effect.provide(effect, context)),
  yieldNow: Three.Effect.yieldNow()
}

export const HttpEffect = Platform.HttpApp

export const HttpServerResponse = {
  ...Platform.HttpServerResponse,
  isHttpServerResponse: Platform.HttpServerResponse.isServerResponse,
  jsonUnsafe: Platform.HttpServerResponse.unsafeJson
}

export const Layer = { ...SharedLayer, effect: Three.Layer.scoped, unwrap: Three.Layer.unwrapScoped }

export const Logger = {
  ...Three.Logger,
  formatJson: Three.Logger.jsonLogger,
  formatLogFmt: Three.Logger.logfmtLogger,
  layer: (loggers) =>
    Three.Layer.provide(
      Three.Layer.mergeAll(Three.Layer.empty, ...loggers.map(Three.Logger.add)),
      Three.Logger.remove(Three.Logger.defaultLogger)
    )
}

export const Result = {
  ...SharedResult,
  match: Three.Function.dual(2, (self, { onFailure, onSuccess }) =>
    Three.Either.match(self, { onLeft: onFailure, onRight: onSuccess })
  )
}

export const Schema = {
  ...SharedSchema,
  BigIntFromString: Three.Schema.BigInt,
  Literals: (values) => Three.Schema.Literal(...values),
  UnknownFromJsonString: Three.Schema.parseJson()
}

export const TestClock = { ...Three.TestClock, layer: () => Three.TestContext.TestContext }

// On Effect 4, `it.effect` and `it.live` have a Scope.
export const it = new Proxy(Vitest.it, {
  get: (target, name) => target[{ effect: "scoped", live: "scopedLive" }[name] ?? name]
})

// The rest is in neither version's words, because the two have nothing alike.

export const major = 3

/** Lets logs of every level through. */
export const withEveryLogLevel = Three.Logger.withMinimumLogLevel(Three.LogLevel.All)

/** Passes each SQL statement through `transform` before it runs. */
export const withStatementTransformer = (transform) => Statement.withTransformer(transform)

/** One of `Testing`'s arbitraries, for use with FastCheck. */
export const toFastCheck = (arbitrary) => arbitrary

/** Runs `onMessage` for each message that a socket receives, until it closes. */
export const forEachMessage = (socket, onMessage) => socket.run(onMessage)
