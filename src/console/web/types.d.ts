/** What the server has sent, or will check. */
type Json = any;

/** What can stand inside an element. Text is always text, and what is empty or false is left out. */
type Content = Node | string | number | false | null | undefined | Content[];

/** Makes a page from the parts of its address that follow its name. */
type Page = (...parts: string[]) => Promise<Content>;

/** A heading, and what a row has under it. */
type Column = [heading: string, cell: (row: Json) => Content];

/** Gets the rows that follow a cursor, or the first ones. */
type Rows = (cursor: Json) => Promise<{ items: Json[]; next?: Json }>;

/** A version of a plan, an API or a client, as its tabs get it. */
interface Opened {
  /** `plans`, `apis` or `clients` */
  kind: string;
  organization: string;
  /** Below `/apiman` */
  url: string;
  version: Json;
  may(level: "View" | "Edit" | "Admin"): boolean;
  /** The person may edit it, and its state allows that. */
  isEditable: boolean;
}
