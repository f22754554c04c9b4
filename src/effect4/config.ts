// Reads text from Effect 4's `Config`. Effect 3's twin has the same exports.
import { ConfigProvider } from "effect/ConfigProvider"
import * as Effect from "effect/Effect"

/** The text under a name, if it is set. Fails only when the source cannot be read. */
export const readText = (name: string): Effect.Effect<string | undefined, unknown> =>
  // `Config.String` gives the same, but brings a Schema decoder that adds several kilobytes to a bundle.
  ConfigProvider.use((provider) => Effect.map(provider.load([name]), (node) => node?.value))
