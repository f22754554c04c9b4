import { Csrf } from "effect-session"
import Link from "next/link"
import type { ReactNode } from "react"
import { sessions } from "../sessions.ts"
import { logOutAction } from "./actions.ts"

export default async function Layout({ children }: { readonly children: ReactNode }) {
  const token = await sessions.run(Csrf.token)
  return (
    <html lang="en">
      <body>
        <nav>
          <Link href="/account">Account</Link>
          <form action={logOutAction}>
            <input type="hidden" name="csrf" value={token} />
            <button>Log out</button>
          </form>
        </nav>
        <main>{children}</main>
      </body>
    </html>
  )
}
