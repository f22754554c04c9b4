import { fetchWith } from "./http.js"
import { freePort, supervise } from "./servers.js"

/** Starts `node.js` in a process of its own. */
export const startNode = async (options, env = {}) => {
  const port = await freePort()
  const get = (path, jar = new Map()) => fetchWith(jar, `http://127.0.0.1:${port}${path}`)
  return supervise({
    command: process.execPath,
    args: ["test/support/node.js", JSON.stringify({ ...options, port })],
    options: { env: { ...process.env, ...env } },
    ready: async () => (await get("/waiting")).status === 200,
    get
  })
}
