// Data steps as instance methods, with their dependencies given to the constructor.
import { err, ok, operable, type Outcome } from 'operable';

interface Blog {
  authors: Map<number, string>;
  postsBy(author: string): string[];
}

interface Page {
  params: { id: number };
  state: { author: string; posts: string[] };
  result: string;
  failure: 'no such author';
}

class RenderAuthor extends operable<Page>() {
  static {
    this.flow('findAuthor', 'loadPosts', 'render');
  }

  constructor(private readonly blog: Blog) {
    super();
  }

  findAuthor({ id }: Page['params']): Outcome<{ author: string }, Page['failure']> {
    const author = this.blog.authors.get(id);
    return author ? ok({ author }) : err('no such author');
  }

  loadPosts({ author }: Page['state']): Outcome<{ posts: string[] }, never> {
    return ok({ posts: this.blog.postsBy(author) });
  }

  render({ author, posts }: Page['state']): Outcome<string, never> {
    return ok(`${author}: ${posts.join(', ')}`);
  }
}

const page = new RenderAuthor({ authors: new Map([[1, 'Ada']]), postsBy: () => ['Notes', 'Loops'] });

console.log(page.call({ id: 1 }).result);
console.log(page.call({ id: 2 }).result);
