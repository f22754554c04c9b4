// The site as a Cloudflare Worker on PostgreSQL. A connection ends with its request, so each request builds a Layer.
import * as StoreUrl from "effect-session/StoreUrl"
import { serveOnce } from "./site.js"

export default {
  fetch(request, { HYPERDRIVE, SESSION_SECRET, SESSION_TABLE }, context) {
    const options = { url: HYPERDRIVE.connectionString, table: SESSION_TABLE, checkAtStart: false }
    const { closed, response } = serveOnce(request, (more) => StoreUrl.layer({ ...options, ...more }), SESSION_SECRET)
    context.waitUntil(closed)
    return response
  }
}
