import { Effect } from "#test/effect"
import { Engine } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { secret } from "./engines.js"

export const newDriver = () => Effect.runSync(MemoryStore.driver())

/** A driver whose single-record calls go through `around(name, call, args)`. */
export const intercept = (driver, around) => ({
  ...driver,
  ...Object.fromEntries(
    ["get", "insert", "replace", "remove"].map((name) => [
      name,
      (...args) => Effect.suspend(() => around(name, driver[name](...args), args))
    ])
  )
})

export const engineOver = (driver, options = {}) => Engine.layer(Effect.succeed(driver), { secret, ...options })
