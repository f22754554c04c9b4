// Opens the store that a command acts on, or both stores of a site that is moving.
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import { withConfig } from "#port/runtime"
import { layerReadingOnly } from "../../driver/trial.js"
import * as Serializer from "../../format/Serializer.js"
import { randomSecret } from "../../settings/secrets.js"
import { layerMove } from "../../store/moveLayer.js"
import type { SessionStore } from "../../store/service.js"
import { readAddress } from "../../url/storeAddress.js"
import * as StoreUrl from "../../url/StoreUrl.js"
import { CommandError } from "../output.js"

type Opened = Layer.Layer<SessionStore, Error>

/** What a command reads of the records: the sessions in them, which takes the secret, or only when they expire. */
export type Use = "Sessions" | "Expiry"

const openOne = (options: StoreUrl.Options, use: Use): Opened =>
  Layer.unwrap(
    Effect.gen(function* () {
      const { django, scheme } = yield* readAddress(options.url)
      if (scheme === "memory") {
        const message = "The memory engine lives inside your server, out of this command's reach."
        return yield* new CommandError({ message })
      }
      // Only Django's files keep their expiry under the signature, so for the other engines any secret will do.
      const secret = use === "Expiry" && !(django && scheme === "file") ? randomSecret() : undefined
      // The rich serializer also reads JSON, and without `encrypt` both forms open, so these suit any server. A mistyped
      // path or table name must fail, and not leave an empty one behind.
      const fixed = { secret, serializer: Serializer.rich(), encrypt: false, createTable: false, checkAtStart: true }
      return Layer.provide(StoreUrl.layer({ ...options, ...fixed }), layerReadingOnly)
    })
  )

const prefix = "FROM_"

/** The variables in which the old store differs, under their usual names. A blank one counts as unset there. */
const oldVariables = (): Record<string, string> => {
  const given = Object.entries(process.env).filter(([name]) => name.startsWith(`${prefix}SESSION_`))
  return Object.fromEntries(given.map(([name, value]) => [name.slice(prefix.length), value || " "]))
}

/** Opens the store. Variables that start with `FROM_SESSION_` describe a second one, which the site is moving from. */
export const open = (options: StoreUrl.Options, use: Use = "Sessions"): Opened =>
  Layer.suspend(() => {
    const variables = oldVariables()
    const to = openOne(options, use)
    if (Object.keys(variables).length === 0) return to
    // Were a mistyped name passed over, the command would act on the new store twice and seem to succeed.
    if (!variables["SESSION_ENGINE"]?.trim()) {
      const message = `${prefix}SESSION_ENGINE is not set. Give the old store's URL, even if it is the same.`
      return Layer.unwrap(Effect.fail(new CommandError({ message })))
    }
    const from = Effect.mapError(
      withConfig(Layer.build(Layer.fresh(openOne({}, use))), variables),
      ({ message }) => new CommandError({ message: `In the old store, which ${prefix}SESSION_* describes: ${message}` })
    )
    return layerMove({ from: Layer.effectContext(from), to, paused: true })
  })
