import { exec } from "../support/servers.js"

export const bin = "dist/cli/bin.js"

/** Runs the built command with only these variables set, and gives its exit code and output. */
export const run = (args, env = {}, flags = [], input = "") => {
  const running = exec(process.execPath, [...flags, bin, ...args], { env: { PATH: process.env.PATH, ...env } })
  running.child.stdin.end(input)
  return running.then(
    ({ stderr, stdout }) => ({ code: 0, stdout, stderr }),
    ({ code, stderr, stdout }) => ({ code, stdout, stderr })
  )
}
